# Any option of `guidewatch worker` can be set here, as its variable.
apiVersion: v1
kind: ConfigMap
metadata:
  name: guidewatch-settings
data:
  GUIDEWATCH_BROKER: kafka:9093
  GUIDEWATCH_SPEC: /spec/spec.toml
  GUIDEWATCH_PARTITIONS: "12"
  GUIDEWATCH_REPLICATION_FACTOR: "3"
  GUIDEWATCH_DUE_SOON: 15m
  GUIDEWATCH_SASL_MECHANISM: SCRAM-SHA-512
  GUIDEWATCH_SASL_USERNAME: guidewatch
  GUIDEWATCH_SASL_PASSWORD_FILE: /secrets/kafka-password
  GUIDEWATCH_TLS_CA: /secrets/kafka-ca.pem
  GUIDEWATCH_HTTP_TOKEN_FILE: /secrets/http-token
