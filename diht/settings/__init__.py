"""Every option, declared once. Flags, network-file keys and Python keywords come from here."""

from diht.settings.data import Layout as Layout
from diht.settings.data import Reading as Reading
from diht.settings.network import Linking as Linking
from diht.settings.network import Running as Running
from diht.settings.recovery import Recovery as Recovery
from diht.settings.timing import Timing as Timing


class Options(Running, Timing, Linking, Layout, Reading, Recovery):
    """Everything that `diht run` and `diht.recover` take."""
