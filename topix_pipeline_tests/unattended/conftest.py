import email
import email.policy
import socket

import pytest
from aiosmtpd.controller import Controller

from topix_pipeline_tests.downloads.conftest import keyless, server  # noqa: F401


@pytest.fixture
def mailbox(monkeypatch):
    """A real SMTP server on loopback, and the messages that it has received."""
    received = []

    class Handler:
        async def handle_DATA(self, smtp, session, envelope):
            received.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    controller = Controller(Handler(), hostname="127.0.0.1", port=port, ready_timeout=60)
    controller.start()
    address = f"mailto://127.0.0.1:{port}?from=topix@fund.example&to=desk@fund.example"
    monkeypatch.setenv("TOPIX_NOTIFY", address)
    yield received
    controller.stop()
