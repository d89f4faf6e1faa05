apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "forecache.name" . }}
  labels: {{- include "forecache.labels" . | nindent 4 }}
spec:
  replicas: {{ int .Values.replicas }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {{- include "forecache.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "forecache.labels" . | nindent 8 }}
      annotations:
        checksum/secret: {{ toJson .Values.secret | sha256sum | quote }}
        {{- with .Values.podAnnotations }}
        {{- include "forecache.texts" . | nindent 8 }}
        {{- end }}
    spec:
      # A Service named forecache would otherwise set FORECACHE_PORT to a URL.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # Time to leave the Service, finish the calls under way and write snapshots.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: forecache
          image: "{{ .Values.image.repository }}:{{ include "forecache.text" (.Values.image.tag | default .Chart.AppVersion) }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          ports:
            - {name: http, containerPort: 8000}
          env:
            - name: FORECACHE_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: {name: {{ include "forecache.secret" . | quote }}, key: admin-token}
            - name: FORECACHE_STORE
              valueFrom:
                secretKeyRef: {name: {{ include "forecache.secret" . | quote }}, key: store-url}
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - name: FORECACHE_ADVERTISE
              value: http://$(POD_IP):8000
            {{- range $name, $value := .Values.env }}
            - name: {{ $name | quote }}
              value: {{ include "forecache.text" $value | quote }}
            {{- end }}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
          # Not /readyz: a restart does not mend the store.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            preStop:
              exec: {command: [sleep, "5"]}
          resources: {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "forecache.selector" . | nindent 14 }}
      {{- with .Values.nodeSelector }}
      nodeSelector: {{- include "forecache.texts" . | nindent 8 }}
      {{- end }}
      {{- range $field := list "imagePullSecrets" "tolerations" "affinity" }}
      {{- with index $.Values $field }}
      {{ $field }}: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
