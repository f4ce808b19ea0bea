"""The protocol, its two ends, and the journal that stores its messages."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.wire._journal import (
        JOURNAL_MAGIC,
        JOURNAL_SUFFIX,
        JournalRun,
        has_older_results,
        is_journal,
        journal_entry,
        last_layout,
        last_spikes,
        messages_since,
        open_run,
        open_runs,
        read_marks,
        recent_results,
        run_folders,
        segments,
    )
    from streamconn.wire._messages import (
        Channels,
        Discarded,
        End,
        Lost,
        Mark,
        Message,
        Psp,
        Rejected,
        Spikes,
    )
    from streamconn.wire._native import MAX_MESSAGE_BYTES, RECEIPT, decode, encode, layout_fields, pack
    from streamconn.wire._publisher import Publisher
    from streamconn.wire._results import LATEST, encode_result, topic, unpack
    from streamconn.wire._sockets import (
        RIG_ENDPOINT,
        AddressBusy,
        KeyPath,
        bind_socket,
        connect_socket,
        is_loopback,
        open_context,
        open_socket,
    )
    from streamconn.wire._subscriber import Listener, Subscription, subscribe
    from streamconn.wire.rigs import FORMER_ENDPOINTS, PLAIN_TCP, PROTOCOLS, guess_protocol, make_adapter
else:
    __getattr__ = on_demand(__name__)

__all__ = [
    "FORMER_ENDPOINTS",
    "JOURNAL_MAGIC",
    "JOURNAL_SUFFIX",
    "LATEST",
    "MAX_MESSAGE_BYTES",
    "PLAIN_TCP",
    "PROTOCOLS",
    "RECEIPT",
    "RIG_ENDPOINT",
    "AddressBusy",
    "Channels",
    "Discarded",
    "End",
    "JournalRun",
    "KeyPath",
    "Listener",
    "Lost",
    "Mark",
    "Message",
    "Psp",
    "Publisher",
    "Rejected",
    "Spikes",
    "Subscription",
    "bind_socket",
    "connect_socket",
    "decode",
    "encode",
    "encode_result",
    "guess_protocol",
    "has_older_results",
    "is_journal",
    "is_loopback",
    "journal_entry",
    "last_layout",
    "last_spikes",
    "layout_fields",
    "make_adapter",
    "messages_since",
    "open_context",
    "open_run",
    "open_runs",
    "open_socket",
    "pack",
    "read_marks",
    "recent_results",
    "run_folders",
    "segments",
    "subscribe",
    "topic",
    "unpack",
]
