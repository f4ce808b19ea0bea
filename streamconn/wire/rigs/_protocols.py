"""The protocols that `serve` speaks, and the usual address of each."""

PROTOCOLS = {
    "native": "tcp://127.0.0.1:5560",
    "open-ephys": "tcp://127.0.0.1:5557",
    "open-ephys-zmq": "tcp://127.0.0.1:5556",
    "maxwell": "tcp://127.0.0.1:7206",
    "intan": "tcp://127.0.0.1:5002",
}
PLAIN_TCP = frozenset({"intan"})  # The others are ZeroMQ publishers.
FORMER_ENDPOINTS = {"maxwell": "tcp://127.0.0.1:7205"}  # Where older versions send. Tried in turn with the usual.
