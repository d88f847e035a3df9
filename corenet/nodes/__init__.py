"""The network functions: a package for each node, a module for each interface. They share no state but the store."""
