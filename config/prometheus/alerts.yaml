groups:
  - name: reseq
    rules:
      - alert: ReseqLoss
        expr: rate(reseq_lost_total[5m]) / rate(reseq_expected_total[5m]) > 0.01
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Route {{ $labels.route }} loses over 1% of its numbers"
          description: If late datagrams or kernel drops rise too, fix those first. Otherwise the loss is upstream.

      - alert: ReseqLateDatagrams
        expr: rate(reseq_dropped_total{reason="late"}[5m]) / ignoring (reason) rate(reseq_received_total[5m]) > 0.001
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Route {{ $labels.route }} drops over 0.1% of its datagrams as late"
          description: The timeout is too short for this path. Raise it, or use auto.

      - alert: ReseqHeavyRepair
        expr: sum without (method) (rate(reseq_repaired_total[5m])) / rate(reseq_expected_total[5m]) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Route {{ $labels.route }} repairs over 10% of its datagrams"
          description: Repair hides a bad link for now. Fix the link, or raise the timeout to allow more tries.

      - alert: ReseqKernelDrops
        expr: increase(reseq_kernel_dropped_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A socket of route {{ $labels.route }} overflows"
          description: Raise receiveBuffer and net.core.rmem_max, or give the daemon more CPU.

      - alert: ReseqOutputDown
        expr: reseq_output_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "An output of route {{ $labels.route }} has no consumer"
          description: The log gives the cause. All but udp outputs queue meanwhile.

      - alert: ReseqQueueFilling
        expr: reseq_output_queued_bytes / reseq_output_queue_limit_bytes > 0.5
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "A queue of route {{ $labels.route }} is over half full"
          description: The consumer is slow or away. A full queue drops frames.

      - alert: ReseqOutputDrops
        expr: increase(reseq_output_dropped_total[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "An output of route {{ $labels.route }} drops datagrams"
          description: The reason label says why.

      - alert: ReseqStreamLimit
        expr: increase(reseq_dropped_total{reason="stream_limit"}[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "Route {{ $labels.route }} refuses new streams"
          description: Check streamBy, raise maxStreams, or shut out a flood with allow.
