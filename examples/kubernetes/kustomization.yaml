# Three proxies before a small application. docs/kubernetes.md explains each part.
#
#   docker build --build-arg WITH_KUBERNETES=1 -t dway:kubernetes .
#   kubectl apply -k examples/kubernetes
#
# The cluster must be able to get that image. To pull it from a registry, set newName below.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - rbac.yaml
  - sample-app.yaml
  - proxy.yaml
images:
  - name: dway
    newTag: kubernetes
