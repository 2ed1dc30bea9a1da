# Needs the ConfigMap guidewatch-spec and the Secret guidewatch: docs/deploy.md creates both.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: guidewatch
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: guidewatch}
  template:
    metadata:
      labels: {app.kubernetes.io/name: guidewatch}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "6066"
        prometheus.io/path: /metrics
    spec:
      # Time to commit and to leave the group. A kill loses nothing, but the others wait longer.
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      # Or the Service below would set GUIDEWATCH_PORT to a URL.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: guidewatch:0.1.0
          args: [worker]
          envFrom:
            - configMapRef: {name: guidewatch-settings}
          env:
            - name: GUIDEWATCH_ADVERTISED_HOST
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          ports:
            - {name: http, containerPort: 6066}
          # The port opens once the specification is compiled.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: spec, mountPath: /spec, readOnly: true}
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: spec
          configMap: {name: guidewatch-spec}
        - name: secrets
          secret:
            secretName: guidewatch
            items:
              - {key: kafka-password, path: kafka-password}
              - {key: kafka-ca.pem, path: kafka-ca.pem}
              - {key: http-token, path: http-token}
        - name: scratch
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: guidewatch
spec:
  selector: {app.kubernetes.io/name: guidewatch}
  ports:
    - {name: http, port: 6066, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: guidewatch
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: guidewatch}
