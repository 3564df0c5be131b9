"""Reading a topic's id without leaking it.

confluent-kafka's `Admin_c_TopicDescription_to_py` never releases its reference to the id that it
puts in a description, which loses about 120 bytes each time. No other call gives the id, and a
service asks for it before every checkpoint.
"""

import ctypes
import sys

import confluent_kafka
from confluent_kafka import Uuid
from confluent_kafka.admin import TopicDescription  # type: ignore[attr-defined]

# Releasing a reference that has an owner would corrupt memory, so other versions are left alone.
_LEAKS = str(confluent_kafka.__version__).startswith("2.16.")


def take_topic_id(description: TopicDescription) -> str | None:
    """Remove the id from a fresh description, and return it. None if the broker has no ids."""
    found, unshared = vars(description).pop("topic_id"), Uuid(0, 0)
    if _LEAKS and sys.getrefcount(found) == sys.getrefcount(unshared) + 1:
        ctypes.pythonapi.Py_DecRef(ctypes.py_object(found))
    if not (found.get_most_significant_bits() or found.get_least_significant_bits()):
        return None
    # Kafka's own tools print ids in the URL-safe alphabet.
    return str(found).replace("+", "-").replace("/", "_")
