apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fundwarden
  labels: {app.kubernetes.io/name: fundwarden}
spec:
  maxUnavailable: 1
  # While Redis or Kafka is away no worker is ready, which must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: fundwarden}
