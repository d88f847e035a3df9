"""The packets inside a tunnel: IPv4, IPv6, UDP and ICMP."""
