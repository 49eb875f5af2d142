# yaml-language-server: $schema=../reseq.schema.json
# JSON or MessagePack with a "seq" field in, ordered frames over TCP out.
routes:
  main:
    listen: udp://127.0.0.1:5000
    to: tcp://127.0.0.1:9000
    # How long a missing number is waited for.
    timeout: 50ms
