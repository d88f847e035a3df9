"""The reference trusted WLAN gateway: STa and S2a."""
