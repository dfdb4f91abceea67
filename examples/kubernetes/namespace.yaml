apiVersion: v1
kind: Namespace
metadata:
  name: dway
  labels:
    pod-security.kubernetes.io/enforce: restricted
