# Empty, so that no install shares a published token. Applying it again keeps the keys you add:
#   admin-token  allows training and vocabulary changes, which are refused until it is set
#   token        if set, is required for everything else
apiVersion: v1
kind: Secret
metadata:
  name: lengthmax-tokens
type: Opaque
