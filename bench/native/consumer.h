// The consumer: checks every datagram's bytes, and that each is the next of its stream that was sent.
#pragma once
#include <unistd.h>

#include "traffic.h"

enum { MAX_CONNECTIONS = 8, INBOX = 1 << 20, UDP_BATCH = 64, UDP_SLOT = 2048 };

static struct {
  int fd, tcp, ordered;
  int prefix;     // bytes of length prefix; 0 for lines
  char encoding;  // r(aw), j(son) or m(sgpack)
  uint32_t *next;
  uint64_t count;
  // Returns 1 for a datagram whose order it has checked itself.
  int (*on_datagram)(uint32_t stream, uint32_t seq);
  int connection_count;
  struct { int fd, length; char bytes[INBOX]; } connections[MAX_CONNECTIONS];
} consumer;

static void check_payload(const char *payload, int length) {
  char expected[MAX_PAYLOAD];
  uint32_t stream, seq;
  read_payload(payload, &stream, &seq);
  int size = write_payload(expected, stream, seq);
  if (traffic.format == 'r') memcpy(expected + RTP_TIMESTAMP, payload + RTP_TIMESTAMP, 4);
  if (length != size || memcmp(expected, payload, size) != 0) fail("stream %u, number %u is corrupt", stream, seq);
  consumer.count++;
  if ((consumer.on_datagram && consumer.on_datagram(stream, seq)) || !consumer.ordered) return;
  while (is_lost(stream, consumer.next[stream])) consumer.next[stream]++;
  if (seq != consumer.next[stream]++) fail("stream %u: got %u, expected %u", stream, seq, consumer.next[stream] - 1);
}

static void check_frame(char *frame, int length) {
  if (consumer.encoding == 'r') return check_payload(frame, length);
  if (consumer.encoding == 'm') return check_payload(frame + length - traffic.size, traffic.size);
  char *start = memmem(frame, length, "\"payload\":\"", 11), *to = frame;
  if (start == NULL) fail("an event where data was expected: %.*s", length, frame);
  for (char *from = start + 11; *from != '"'; from++) *to++ = *from == '\\' ? *++from : *from;
  check_payload(frame, to - frame);
}

// Returns how many bytes the whole frames took.
static int check_frames(char *bytes, int length) {
  for (int at = 0;;) {
    char *frame = bytes + at + consumer.prefix, *newline = consumer.prefix ? NULL : memchr(frame, '\n', length - at);
    if (consumer.prefix ? at + 4 > length : newline == NULL) return at;
    int size = newline ? newline - frame : (int)(get32(bytes + at) >> (32 - 8 * consumer.prefix));
    if (at + consumer.prefix + size > length) return at;
    check_frame(frame, size);
    at += consumer.prefix + size + (newline != NULL);
  }
}

static int consume_tcp(void) {
  int got = 0;
  for (int i = 0; i < consumer.connection_count; i++) {
    typeof(&consumer.connections[0]) c = &consumer.connections[i];
    int length = recv(c->fd, c->bytes + c->length, INBOX - c->length, MSG_DONTWAIT);
    if (length <= 0) continue;
    int used = check_frames(c->bytes, c->length += length);
    memmove(c->bytes, c->bytes + used, c->length -= used);
    got = 1;
  }
  return got;
}

static int consume_udp(void) {
  static char slots[UDP_BATCH][UDP_SLOT];
  static struct iovec vectors[UDP_BATCH];
  static struct mmsghdr messages[UDP_BATCH];
  for (int i = 0; i < UDP_BATCH && vectors[i].iov_len == 0; i++) {
    vectors[i] = (struct iovec){slots[i], UDP_SLOT};
    messages[i].msg_hdr = (struct msghdr){.msg_iov = &vectors[i], .msg_iovlen = 1};
  }
  int count = recvmmsg(consumer.fd, messages, UDP_BATCH, MSG_DONTWAIT, NULL);
  for (int i = 0; i < count; i++) check_frame(slots[i], messages[i].msg_len);
  return count > 0;
}

// Never blocks, so that no relay pays for waking the consumer. Says whether anything came.
static int consume(void) { return consumer.tcp ? consume_tcp() : consume_udp(); }
