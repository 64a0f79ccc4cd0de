"""Python imports this as it starts, in every process that the tests launch."""

import loopback_only

loopback_only.guard_sockets()
