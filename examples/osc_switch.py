"""Switch the program of a running `hearproc live --osc PORT`: python osc_switch.py PORT PROGRAM"""

import json
import sys

from pythonosc.udp_client import SimpleUDPClient

client = SimpleUDPClient("127.0.0.1", int(sys.argv[1]))
client.send_message("/hearproc/program", sys.argv[2])
client.send_message("/hearproc/status", [])

answer = next(client.get_messages(timeout=5), None)
if answer is None:
    sys.exit(f"Nothing answers on port {sys.argv[1]}.")
if answer.address == "/hearproc/error":
    sys.exit(answer.params[0])
status = json.loads(answer.params[0])
print(f"Hearing {status['program']} of {status['programs']}, with {status['xruns']} xruns.")
