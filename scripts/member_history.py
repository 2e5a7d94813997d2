"""Print a member's history with nothing but web3 and the clearinghouse's ABI.

usage: member_history.py RPC_URL CLEARINGHOUSE MEMBER_NUMBER
"""

import json
import sys
from pathlib import Path

from web3 import HTTPProvider, Web3

ARTIFACT = Path(__file__).parents[1] / "backend/peerwatt/chain/artifacts/Clearinghouse.json"
KINDS = "peer grid hub hub_grid local_fee grid_fee carbon_tax payment reward compensation".split()  # noqa: SIM905


def main(url: str, address: str, member: int) -> None:
    abi = json.loads(ARTIFACT.read_text())["abi"]
    house = Web3(HTTPProvider(url)).eth.contract(Web3.to_checksum_address(address), abi=abi)

    # A member's latest event for a round names the revision in force.
    settled = house.events.MemberSettled.get_logs({"id": member}, from_block=0)
    for round_, event in sorted({event.args["round"]: event.args for event in settled}.items()):
        print(f"round {round_}, revision {event.revision}: cost {event.netCost / 1e6:.6f}")
        wanted = {"round": round_, "revision": event.revision}
        for part in house.events.LinesAppended.get_logs(wanted, from_block=0):
            lines = house.functions.decodeLines(part.args.lines).call()
            for slot, payer, payee, energy, amount, kind in lines:
                if member in (payer, payee):
                    print(
                        f"  slot {slot} {KINDS[kind]}: {payer} pays {payee} {amount / 1e6:.6f}"
                        f" for {energy / 1e6:.6f} kWh in {part.transactionHash.to_0x_hex()}"
                    )


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))
