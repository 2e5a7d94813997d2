"""The public API, as a meter or a member uses it."""

import json
from collections.abc import Iterator, Sequence
from http import HTTPStatus
from typing import Any, NamedTuple, TextIO

from peerwatt.api.submissions import MAX_BATCH
from peerwatt.chain.hashing import from_hex, to_hex
from peerwatt.chain.keys import Key, recover
from peerwatt.chain.messages import Message, Signed
from peerwatt.chain.sign_in import text_digest
from peerwatt.chain.typed_data import Domain
from peerwatt.core.calendar import Calendar
from peerwatt.core.clearing import Json
from peerwatt.core.errors import InputError, PeerwattError
from peerwatt.simulation.transport import ApiError, Transport

_PATHS = {"Readings": "/readings", "Orders": "/orders", "Forecast": "/forecasts"}
_BATCH_BYTES = 500_000
_JSON = {"Content-Type": "application/json"}


class Refused(NamedTuple):
    code: str
    message: str


class Client:
    """With `receipts` set, each message that gets one is written there as a line of JSON."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._tokens: dict[int, str] = {}
        self.receipts: TextIO | None = None
        try:
            about = self._get("/community")
            self.calendar = Calendar(about["slot_minutes"], about["zone"], about["round_slots"])
            self.domain = Domain(about["domain"]["chainId"], about["domain"]["verifyingContract"])
            self._oracle = about["oracle"]
        except (ApiError, KeyError, TypeError):
            raise InputError(f"{transport.name} is no peerwatt server; check --url") from None

    def time(self) -> float:
        """By the market's clock."""
        return float(self._get("/community")["time"])

    def open_rounds(self) -> list[Json]:
        return list(self._get("/open-rounds")["rounds"])

    def terms(self, round_: int) -> Json | None:
        return self._find(f"/rounds/{round_}/terms")

    def schedule(self, number: int, account: Key, round_: int) -> Json | None:
        """A member's own, for which they sign in with their wallet."""
        try:
            return self._own_schedule(number, account, round_)
        except ApiError as error:
            if error.status != HTTPStatus.UNAUTHORIZED:
                raise
        # The session has expired, or a resend has spent the nonce.
        self._tokens.pop(number, None)
        return self._own_schedule(number, account, round_)

    def submit(self, batch: Sequence[Signed[Message]]) -> list[Refused | None]:
        """Send messages of one type. None stands for a receipt that has been checked."""
        results: list[Json] = []
        for body in _bodies(batch):
            path = f"{_PATHS[batch[0].message.type_name]}/batch"
            results += self._transport.request("POST", path, content=body, headers=_JSON)["results"]
        for signed, result in zip(batch, results, strict=True):
            if "receipt" in result:
                self._check(signed.message, result["receipt"])
                self._keep(signed, result["receipt"])
        if self.receipts:
            self.receipts.flush()
        errors = (result.get("error") for result in results)
        return [Refused(error["code"], error["message"]) if error else None for error in errors]

    def _check(self, message: Message, receipt: Json) -> None:
        digest = message.digest(self.domain)
        signed = self.domain.receipt_digest(digest, receipt["receivedAt"])
        signer = recover(signed, from_hex(receipt["signature"]))
        if signer != self._oracle:  # its key may have been replaced since we asked
            self._oracle = self._get("/community")["oracle"]
        if signer != self._oracle or receipt["digest"] != to_hex(digest):
            raise PeerwattError(
                f"the receipt for member {message.member}, slot {message.first_slot}, is not the "
                "oracle's signature of that message, and would prove nothing in a challenge"
            )

    def _keep(self, signed: Signed[Message], receipt: Json) -> None:
        if self.receipts:
            entry = {"type": signed.message.type_name, "message": signed.message.as_json()}
            entry |= {"signature": signed.signature, "receipt": receipt}
            self.receipts.write(json.dumps(entry) + "\n")

    def _own_schedule(self, number: int, account: Key, round_: int) -> Json | None:
        if number not in self._tokens:
            text = self._get("/auth/nonce", params={"address": account.address})["message"]
            proof = {"message": text, "signature": to_hex(account.sign(text_digest(text)))}
            session = self._transport.request("POST", "/auth/wallet", json=proof)
            self._tokens[number] = session["token"]
        bearer = {"Authorization": f"Bearer {self._tokens[number]}"}
        return self._find(f"/members/{number}/schedule", params={"round": round_}, headers=bearer)

    def _find(self, path: str, **options: Any) -> Json | None:
        try:
            return self._get(path, **options)
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise
            return None

    def _get(self, path: str, **options: Any) -> Json:
        answer: Json = self._transport.request("GET", path, **options)
        return answer


def _bodies(batch: Sequence[Signed[Message]]) -> Iterator[str]:
    texts: list[str] = []
    size = 0
    for signed in batch:
        text = json.dumps({"message": signed.message.as_json(), "signature": signed.signature})
        if texts and (size + len(text) > _BATCH_BYTES or len(texts) == MAX_BATCH):
            yield f"[{','.join(texts)}]"
            texts, size = [], 0
        texts.append(text)
        size += len(text)
    if texts:
        yield f"[{','.join(texts)}]"
