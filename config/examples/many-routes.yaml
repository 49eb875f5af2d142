# yaml-language-server: $schema=../reseq.schema.json
# Try it with: reseq check --config many-routes.yaml
metrics: 127.0.0.1:9464
drainTimeout: 10s

routes:
  # Many devices, told apart by a field so that a new address is no new stream.
  telemetry:
    listen: udp://[::]:5000 # IPv4 too
    allow: [192.0.2.0/24, 2001:db8::/32]
    seqField: header.n
    streamField: device
    timeout: auto
    maxTimeout: 500ms
    to:
      # Envelopes tell the consumer of gaps and restarts; heartbeats tell silence from death.
      - url: tcp://127.0.0.1:9000
        encoding: json
        heartbeat: 5s
        queue: 256MiB
    # All that the route drops, with the reason. SIGHUP reopens the file.
    deadLetter: file:telemetry-dropped.jsonl

  # RTP to a decoder that expects UDP. RTCP on the same port passes through.
  camera:
    listen: udp://0.0.0.0:5004
    format: rtp
    timeout: 40ms
    to: udp://127.0.0.1:6004

  # The A and B feeds of one channel: the first copy wins, and each fills the other's losses.
  prices:
    listen:
      - udp://233.252.0.1:14310?interface=eth1
      - udp://233.252.0.2:15310?interface=eth2
    format: cme-mdp3
    timeout: 5ms
    gapTolerance: 1000
    receiveBuffer: 32MiB
    to: tcp-listen://127.0.0.1:9001
