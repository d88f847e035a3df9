"""The AAA server as the visited network's AAA proxy (TS 29.273 5.1.2, 7.1.2 and 9.1.2)."""

from corenet.nodes.aaa.proxy.node import Proxy

__all__ = ["Proxy"]
