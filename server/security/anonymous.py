"""What a client may do without a login. The server and the API each apply this to their address."""

import ipaddress

NAME = "anonymous"
# The API's tokens for such a client: one leaves the role to the server, and one only reads.
TOKEN, READING_TOKEN = "anonymous:", "anonymous:viewer"


def may_write(host: str, anonymous_writes: bool) -> bool:
    """Whether a listener on `host` lets anyone write."""
    try:
        return anonymous_writes or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
