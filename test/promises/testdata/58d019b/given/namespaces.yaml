apiVersion: v1
kind: Namespace
metadata: {name: team-gadgets, labels: {tier: gold, region: eu}}
