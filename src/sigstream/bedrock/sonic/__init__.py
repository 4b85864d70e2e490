"""Spoken conversations with Amazon Nova Sonic, of any length."""

from ._conversation import Conversation, open
from ._events import (
    AssistantText,
    Audio,
    Event,
    Interrupted,
    PlannedText,
    ToolCall,
    Turn,
    TurnEnd,
    Unknown,
    Usage,
    UserText,
)
from ._tools import Tool

__all__ = [
    "AssistantText",
    "Audio",
    "Conversation",
    "Event",
    "Interrupted",
    "PlannedText",
    "Tool",
    "ToolCall",
    "Turn",
    "TurnEnd",
    "Unknown",
    "Usage",
    "UserText",
    "open",
]
