"""The darktable plugin, `gpuhdr.lua`, with its installer and the bridge through which it runs commands.

In: a selection in darktable. Out: float DNGs beside their frames, imported and grouped.
May import `atomic` and `errors`. The bridge is a program of its own, and runs the command.
"""
