"""Verifies signed nestjs-mortal-token tokens as format.md describes them.

As a program, it reads one JSON object of verify()'s arguments from each line of standard input.
"""

import base64
import hmac
import json
import sys
import time

# Not Python's own idea of white space, which differs.
SPACE = "\t\n\v\f\r \xa0\u1680\u2028\u2029\u202f\u205f\u3000\ufeff" + "".join(
    map(chr, range(0x2000, 0x200B))
)


class Refused(Exception):
    """Its argument is the reason."""


def b64(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=")


def derive(secret, purpose, digest, scope, length):
    key = hmac.digest(b"mortal-token/1", secret.strip(SPACE).encode(), "sha256")
    info = f"{purpose}:{digest}:{scope}".encode()
    first = hmac.digest(key, info + b"\1", "sha256")
    return (first + hmac.digest(key, first + info + b"\2", "sha256"))[:length]


def verify(
    text, secrets, scope="default", digest="sha256", bound_value=None, now=None, audience=None
):
    """Gives the token's message, or raises Refused. Not for a revocable scope."""
    text = text.strip(SPACE)
    parts = text.encode(errors="replace").split(b".", 4)
    if len(text) > 8192 or len(parts) != 5 or parts[0] != b"mt1" or len(parts[1]) != 8:
        raise Refused("malformed")
    _, key_id, token_id, encoded, signature = parts

    secret = next((s for s in secrets if b64(derive(s, "id", digest, scope, 6)) == key_id), None)
    if secret is None:
        raise Refused("forged")
    mac = hmac.digest(derive(secret, "sign", digest, scope, 64), b".".join(parts[:4]), digest)
    if not hmac.compare_digest(b64(mac) + (b"0" if digest == "sha384" else b""), signature):
        raise Refused("forged")

    body = base64.urlsafe_b64decode(encoded + b"==")

    def take(count):
        nonlocal body
        if len(body) < count:
            raise Refused("malformed")
        field, body = body[:count], body[count:]
        return field

    def take_time():
        return int.from_bytes(take(6), "big", signed=True)

    flags = take(1)[0]
    _issued_at, expires_at = take_time(), take_time()
    not_before = take_time() if flags & 1 else None
    _first_issued_at = take_time() if flags & 2 else None
    binding = take(16) if flags & 4 else b""
    place = take(18) if flags & 128 else b""
    if flags & (16 | 32):  # Encrypted, and the standard library has no AES; or a refresh token.
        raise Refused("malformed")

    now = time.time() * 1000 if now is None else now
    if not now < expires_at:
        raise Refused("expired")
    if not_before is not None and not now >= not_before:
        raise Refused("premature")

    def tag(purpose, value, length):
        if value is None:
            return b""
        key = derive(secret, purpose, digest, scope, 32)
        return hmac.digest(key, token_id + b"." + str(value).encode(), "sha256")[:length]

    if not hmac.compare_digest(tag("audience", audience, 18), place):
        raise Refused("stale")
    if not hmac.compare_digest(tag("bind", bound_value, 16), binding):
        raise Refused("stale")
    if flags & 8:  # There is no store to ask.
        raise Refused("revoked")
    return json.loads(body) if body else None


if __name__ == "__main__":
    for line in sys.stdin.buffer:
        try:
            print(json.dumps({"message": verify(**json.loads(line))}))
        except Refused as refusal:
            print(json.dumps({"reason": refusal.args[0]}))
