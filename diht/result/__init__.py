"""What a run gives back: its fields, its files and its plot."""

from diht.result.record import Seconds as Seconds
from diht.result.record import Traffic as Traffic
from diht.result.record import Update as Update
from diht.result.result import Result as Result
