"""What a run yields."""

from collections.abc import Iterator
from typing import TypeAlias

from pipeledger.engine.runtime.clock import Progress
from pipeledger.store.events import Event

# The engine does no I/O. Whoever takes the stream writes its events and shows its progress.
EventStream: TypeAlias = Iterator[Event | Progress]
