# For a Service in another namespace, put the Role and the RoleBinding there.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: proxy
  namespace: dway
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: dway-proxy
  namespace: dway
rules:
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
  # To give a port by the Service's own number, and to be told for sure that a Service is missing.
  - apiGroups: [""]
    resources: [services]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: dway-proxy
  namespace: dway
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: dway-proxy
subjects:
  - kind: ServiceAccount
    name: proxy
    namespace: dway
