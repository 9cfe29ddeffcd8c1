"""The provider's side of MQTT: its link, the embedded broker, and who may log in."""
