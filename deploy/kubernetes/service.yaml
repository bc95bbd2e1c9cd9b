apiVersion: v1
kind: Service
metadata:
  name: ies-dispatch
  labels: {app.kubernetes.io/name: ies-dispatch}
spec:
  clusterIP: None
  # The page and the metrics matter most when the broker is lost, and the pod is unready.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: ies-dispatch}
  ports:
    - {name: http, port: 9750, targetPort: http}
