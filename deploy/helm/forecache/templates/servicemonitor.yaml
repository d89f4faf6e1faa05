{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "forecache.name" . }}
  labels:
    {{- include "forecache.labels" . | nindent 4 }}
    {{- with .Values.serviceMonitor.labels }}
    {{- include "forecache.texts" . | nindent 4 }}
    {{- end }}
spec:
  # The alerts expect the job to be named forecache, whatever the release is.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {{- include "forecache.selector" . | nindent 6 }}
  endpoints:
    - {port: http, path: /metrics, interval: {{ .Values.serviceMonitor.interval }}}
{{- end }}
