import math

import pytest

# Each home's steady load in kW, and its panels' peak.
HOMES = {"ann": (0.6, 4.0), "bob": (0.9, 0.0), "cy": (0.4, 1.5), "di": (1.3, 0.0)}


@pytest.fixture
def street(tmp_path):
    """Writes hourly readings of four homes from 1 June 2025, and returns the file."""

    def write(days=2, name="street.csv", homes=HOMES, without=()):
        rows = ["timestamp,member,consumption_kwh,generation_kwh"]
        for hour in range(24 * days):
            day, clock = divmod(hour, 24)
            sun = max(math.sin((clock - 6) * math.pi / 12), 0) * (1 - day % 5 / 10)
            for i, (home, (load, peak)) in enumerate(homes.items()):
                used = load * (1 + 0.8 * (17 <= clock < 22) + (hour * 7 + i * 3) % 5 / 20)
                if (home, hour) not in without:
                    stamp = f"2025-06-{day + 1:02}T{clock:02}:00:00+02:00"
                    rows.append(f"{stamp},{home},{used:.3f},{peak * sun:.3f}")
        path = tmp_path / name
        path.write_text("\n".join(rows) + "\n")
        return path

    return write
