groups:
  - name: streamconn
    rules:
      - alert: StreamconnDown
        expr: up{job="streamconn"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: StreamconnRigDisconnected
        expr: streamconn_rig_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "No rig answers at {{ $labels.endpoint }}."

      - alert: StreamconnStreamSilent
        expr: streamconn_stream_silent_seconds > 60
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} has stopped sending, and did not say that it ended."

      # No `for`: the service has already measured how long it has lasted.
      - alert: StreamconnRigStalled
        expr: streamconn_rig_stalled_seconds > 20
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.endpoint }} is sending, but nothing of it is analysed. The page and the log say why."

      - alert: StreamconnFallingBehind
        expr: streamconn_backlog_seconds > 15
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Spikes wait over 15 s to be analysed. Raise --every, or split the wells."

      - alert: StreamconnMessagesLost
        expr: increase(streamconn_messages_lost_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Messages from the rig were lost, so some windows lack spikes."

      - alert: StreamconnMessagesRejected
        expr: sum by (instance) (increase(streamconn_messages_rejected_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Messages keep being rejected. The log says why."

      # Only the reasons that mean a fault: artifacts, --exclude and --wells are left out on purpose.
      - alert: StreamconnSpikesDiscarded
        expr: >
          sum by (instance) (rate(streamconn_spikes_discarded_total{reason!~"artifact|excluded|other_well"}[5m]))
          / sum by (instance) (rate(streamconn_spikes_received_total[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of spikes are discarded. The dashboard shows the reasons."

      - alert: StreamconnRefitFailing
        expr: streamconn_failing{stage="refit"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The connectome is not being refitted. Graphs go on."

      - alert: StreamconnGraphFailing
        expr: streamconn_failing{stage="graph"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Graphs cannot be computed. The log says why."

      - alert: StreamconnJournalFailing
        expr: streamconn_failing{stage="journal"} == 1
        labels: {severity: critical}
        annotations:
          summary: "Spikes are not being recorded. Is the disk full?"
