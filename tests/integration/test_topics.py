"""What the service asks the cluster about its topics."""

import gc
import signal
import sys

import pytest
from confluent_kafka import TopicCollection, Uuid

from rrstream.consumer._clock import SYSTEM_CLOCK
from rrstream.consumer._errors import UserError
from rrstream.consumer._kafka.service import topics
from rrstream.consumer._kafka.topic_id import take_topic_id
from tests.integration.deployment import edges


def described(deployment):
    topic = deployment.topics.updates
    return deployment.admin.describe_topics(TopicCollection([topic]))[topic].result()


def test_asking_for_a_topics_id_leaks_nothing(real):
    """If a new confluent-kafka fails this, it still leaks, and `topic_id._LEAKS` must cover it."""
    found = {topics.identify(real.admin, real.topics.updates)[0] for _ in range(20)}
    (text,) = found
    assert len(text) == 22
    ids = [str(each) for each in gc.get_objects() if type(each) is Uuid]
    assert text.replace("-", "+").replace("_", "/") not in ids


def test_an_id_that_has_other_owners_is_not_released(real):
    description = described(real)
    kept = [description.topic_id] * 2
    before = sys.getrefcount(kept[0])
    take_topic_id(description)
    after = sys.getrefcount(kept[0])
    assert after == before - 1  # Only the description has let go.


@pytest.mark.xdist_group("own_kafka")
def test_offsets_that_never_came_are_not_taken_for_a_truncation(
    disruptable, own_kafka, monkeypatch
):
    disruptable.send(edges(4))
    watch = topics.TopicWatch(disruptable.settings, SYSTEM_CLOCK)
    extents = watch._extents

    def unanswered(partitions):
        own_kafka.send_signal(signal.SIGSTOP)
        try:
            with monkeypatch.context() as patch:
                patch.setattr(topics, "_TIMEOUT", 0.2)
                return extents(partitions)
        finally:
            own_kafka.send_signal(signal.SIGCONT)

    with monkeypatch.context() as patch:
        patch.setattr(watch, "_extents", unanswered)
        with pytest.raises(UserError, match="does not answer"):
            watch.fetch(wait=0.0)
    assert watch.fetch().written == disruptable.offsets
