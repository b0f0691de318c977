"""The contenders of peers.py, with the problems that they solve and the answers that they are held to."""
