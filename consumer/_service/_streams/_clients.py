"""What the service's Kafka clients share."""

import threading
from typing import Any

from confluent_kafka import KafkaError

from ..._kafka import describe
from ..._settings import KafkaSettings
from .._observe import Trouble


def common_defaults(settings: KafkaSettings, trouble: Trouble) -> dict[str, Any]:
    def on_error(error: KafkaError) -> None:
        # This one follows the error that says why, and would hide it.
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            trouble.report(describe(settings, error))

    return {
        "error_cb": on_error,
        # The default of ten seconds would outlast the outage of a quick broker restart.
        "reconnect.backoff.max.ms": 1000,
    }


def close_within(client: Any, seconds: float = 2.0) -> None:
    """`close()` can wait for ever on a broker that is gone."""
    closer = threading.Thread(target=client.close, name="rrstream-close", daemon=True)
    closer.start()
    closer.join(seconds)
