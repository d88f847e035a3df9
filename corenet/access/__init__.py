"""A reference access side for demos and tests. It reaches the core only through sockets."""
