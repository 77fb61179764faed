- project_id: technology.widget
  issuer: https://token.actions.githubusercontent.com
  dt_parent_uuid: 12345678-1234-1234-1234-123456789abc
  required_claims:
    repository: acme/widget
    repository_owner_id: 4711
