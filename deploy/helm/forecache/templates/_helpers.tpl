{{- define "forecache.name" -}}
{{- ternary .Release.Name (printf "%s-forecache" .Release.Name) (contains "forecache" .Release.Name) | trunc 63 | trimSuffix "-" -}}
{{- end }}

{{- define "forecache.selector" -}}
app.kubernetes.io/name: forecache
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "forecache.labels" -}}
{{ include "forecache.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{- define "forecache.secret" -}}
{{- .Values.secret.existingSecret | default (include "forecache.name" .) -}}
{{- end }}

{{- /* Helm reads each number of a values file as a float, and would print 1500000000 as 1.5e+09. */}}
{{- define "forecache.text" -}}
{{- if kindIs "string" . }}{{ . }}{{ else }}{{ toJson . }}{{ end -}}
{{- end }}

{{- /* Kubernetes takes only strings as labels and annotations. */}}
{{- define "forecache.texts" -}}
{{- $texts := dict }}
{{- range $name, $value := . }}
{{- $_ := set $texts $name (include "forecache.text" $value) }}
{{- end }}
{{- toYaml $texts -}}
{{- end }}
