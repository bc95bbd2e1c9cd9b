# A site's settings for systemd or Kubernetes, which supply the state folder and the password.
# Keep this file in one folder with the case and ca.crt. config/daemon.yaml shows every setting.
version: 1
case: case.yaml
site: demo
shadow: true  # Set to false, and restart, when commissioning is done.

broker:
  url: mqtts://broker.example:8883
  username: demo-daemon
  ca_file: ca.crt
