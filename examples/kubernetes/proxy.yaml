apiVersion: v1
kind: ConfigMap
metadata:
  name: proxy
  namespace: dway
data:
  Caddyfile: |
    {
    	persist_config off
    	grace_period 30s
    }

    :8080 {
    	reverse_proxy {
    		dynamic endpointslices app http
    		lb_policy dway {
    			name app
    			zone {env.ZONE}
    			slow_start 30s
    			retry_budget 10%
    		}
    		lb_retries 2
    	}
    }

    # Caddy listens only once it has the pods, so an answer here means that it is ready.
    :9180 {
    	respond /healthz 200
    	metrics /metrics
    	dway_status /status
    }
---
apiVersion: v1
kind: Service
metadata:
  name: proxy
  namespace: dway
spec:
  selector:
    app: proxy
  trafficDistribution: PreferClose # Clients in the cluster use a proxy of their own zone.
  ports:
    - name: http
      port: 80
      targetPort: http
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: proxy
  namespace: dway
spec:
  replicas: 3
  selector:
    matchLabels:
      app: proxy
  template:
    metadata:
      labels:
        app: proxy
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9180"
        prometheus.io/path: /metrics
    spec:
      serviceAccountName: proxy
      terminationGracePeriodSeconds: 40 # the hook, Caddy's grace period, and some to spare
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app: proxy
      containers:
        - name: caddy
          image: dway:kubernetes
          command: [caddy, run, --config, /etc/caddy/Caddyfile]
          env:
            # Kubernetes 1.35 and later copy this label from the node. Without it the proxy prefers no zone.
            - name: ZONE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['topology.kubernetes.io/zone']
          ports:
            - name: http
              containerPort: 8080
            - name: metrics
              containerPort: 9180
          # No probe depends on the API server, since the proxies keep serving while it is away.
          startupProbe:
            httpGet:
              path: /healthz
              port: metrics
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet:
              path: /healthz
              port: metrics
          livenessProbe:
            httpGet:
              path: /healthz
              port: metrics
            timeoutSeconds: 5
          lifecycle:
            preStop: # kube-proxy takes a moment to stop sending it connections.
              sleep:
                seconds: 5
          resources:
            requests:
              cpu: 250m
              memory: 128Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: caddyfile
              mountPath: /etc/caddy
            - name: data
              mountPath: /data
      volumes:
        - name: caddyfile
          configMap:
            name: proxy
        - name: data
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: proxy
  namespace: dway
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app: proxy
