"""The built-in radios, one a file."""

from eh_gym.model.radios.ble import BleRadio
from eh_gym.model.radios.data_sheet import ModesRadio
from eh_gym.model.radios.erasure import ErasureRadio
from eh_gym.model.radios.ieee802154 import Ieee802154Radio
from eh_gym.model.radios.lora import LoraRadio
from eh_gym.model.radios.packets import Mode, PacketRadio
from eh_gym.model.radios.shannon import ShannonRadio

__all__ = [
    "BleRadio",
    "ErasureRadio",
    "Ieee802154Radio",
    "LoraRadio",
    "Mode",
    "ModesRadio",
    "PacketRadio",
    "ShannonRadio",
]
