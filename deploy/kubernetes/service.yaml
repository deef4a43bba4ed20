apiVersion: v1
kind: Service
metadata:
  name: fundwarden
  labels: {app.kubernetes.io/name: fundwarden}
spec:
  selector: {app.kubernetes.io/name: fundwarden}
  ports:
    - {name: http, port: 8080, targetPort: http}
---
# For Prometheus: one address for each worker, ready or not.
apiVersion: v1
kind: Service
metadata:
  name: fundwarden-workers
  labels: {app.kubernetes.io/name: fundwarden}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: fundwarden}
  ports:
    - {name: http, port: 8080, targetPort: http}
