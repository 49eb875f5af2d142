# promtool test rules alerts.test.yaml
# In each case the route "bad" must alert, and "good" must not.
rule_files: [alerts.yaml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - { series: 'reseq_lost_total{route="bad"}', values: 0+50x20 }
      - { series: 'reseq_expected_total{route="bad"}', values: 0+1000x20 }
      - { series: 'reseq_lost_total{route="good"}', values: 0+5x20 }
      - { series: 'reseq_expected_total{route="good"}', values: 0+1000x20 }
      # Thirty numbers to a datagram, as in NetFlow version 5.
      - { series: 'reseq_forwarded_total{route="good"}', values: 0+33x20 }
    alert_rule_test:
      - alertname: ReseqLoss
        eval_time: 15m
        exp_alerts:
          - exp_labels: { route: bad, severity: warning }
            exp_annotations:
              summary: Route bad loses over 1% of its numbers
              description: If late datagrams or kernel drops rise too, fix those first. Otherwise the loss is upstream.

  - interval: 1m
    input_series:
      - { series: 'reseq_dropped_total{route="bad",reason="late"}', values: 0+5x20 }
      - { series: 'reseq_received_total{route="bad"}', values: 0+1000x20 }
      - { series: 'reseq_dropped_total{route="good",reason="duplicate"}', values: 0+500x20 }
      - { series: 'reseq_received_total{route="good"}', values: 0+1000x20 }
    alert_rule_test:
      - alertname: ReseqLateDatagrams
        eval_time: 15m
        exp_alerts:
          - exp_labels: { route: bad, severity: warning }
            exp_annotations:
              summary: Route bad drops over 0.1% of its datagrams as late
              description: The timeout is too short for this path. Raise it, or use auto.

  - interval: 1m
    input_series:
      - { series: 'reseq_kernel_dropped_total{route="bad"}', values: 0+1x20 }
      - { series: 'reseq_kernel_dropped_total{route="good"}', values: 9+0x20 }
    alert_rule_test:
      - alertname: ReseqKernelDrops
        eval_time: 15m
        exp_alerts:
          - exp_labels: { route: bad, severity: warning }
            exp_annotations:
              summary: A socket of route bad overflows
              description: Raise receiveBuffer and net.core.rmem_max, or give the daemon more CPU.

  - interval: 1m
    input_series:
      - { series: 'reseq_output_up{route="bad"}', values: 0+0x20 }
      - { series: 'reseq_output_up{route="good"}', values: 1+0x14 0 1 }
    alert_rule_test:
      - alertname: ReseqOutputDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: { route: bad, severity: critical }
            exp_annotations:
              summary: An output of route bad has no consumer
              description: The log gives the cause. All but udp outputs queue meanwhile.

  - interval: 1m
    input_series:
      - { series: 'reseq_output_queued_bytes{route="bad"}', values: 60+0x20 }
      - { series: 'reseq_output_queue_limit_bytes{route="bad"}', values: 100+0x20 }
      - { series: 'reseq_output_queued_bytes{route="good"}', values: 40+0x20 }
      - { series: 'reseq_output_queue_limit_bytes{route="good"}', values: 100+0x20 }
    alert_rule_test:
      - alertname: ReseqQueueFilling
        eval_time: 15m
        exp_alerts:
          - exp_labels: { route: bad, severity: warning }
            exp_annotations:
              summary: A queue of route bad is over half full
              description: The consumer is slow or away. A full queue drops frames.

  - interval: 1m
    input_series:
      - { series: 'reseq_output_dropped_total{route="bad"}', values: 0+1x20 }
      - { series: 'reseq_output_dropped_total{route="good"}', values: 9+0x20 }
    alert_rule_test:
      - alertname: ReseqOutputDrops
        eval_time: 15m
        exp_alerts:
          - exp_labels: { route: bad, severity: critical }
            exp_annotations:
              summary: An output of route bad drops datagrams
              description: The reason label says why.

  - interval: 1m
    input_series:
      - { series: 'reseq_dropped_total{route="bad",reason="stream_limit"}', values: 0+1x20 }
      - { series: 'reseq_dropped_total{route="good",reason="late"}', values: 0+1x20 }
    alert_rule_test:
      - alertname: ReseqStreamLimit
        eval_time: 15m
        exp_alerts:
          - exp_labels: { route: bad, severity: critical, reason: stream_limit }
            exp_annotations:
              summary: Route bad refuses new streams
              description: Check streamBy, raise maxStreams, or shut out a flood with allow.

  - interval: 1m
    input_series:
      - { series: 'reseq_repaired_total{route="bad",method="resend"}', values: 0+80x20 }
      - { series: 'reseq_repaired_total{route="bad",method="fec"}', values: 0+80x20 }
      - { series: 'reseq_expected_total{route="bad"}', values: 0+1000x20 }
      - { series: 'reseq_repaired_total{route="good",method="resend"}', values: 0+50x20 }
      - { series: 'reseq_expected_total{route="good"}', values: 0+1000x20 }
    alert_rule_test:
      - alertname: ReseqHeavyRepair
        eval_time: 15m
        exp_alerts:
          - exp_labels: { route: bad, severity: warning }
            exp_annotations:
              summary: Route bad repairs over 10% of its datagrams
              description: Repair hides a bad link for now. Fix the link, or raise the timeout to allow more tries.
