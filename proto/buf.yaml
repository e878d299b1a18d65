version: v2
lint:
  use:
    - STANDARD
    - COMMENTS
  except:
    # The service is `lengthmax.v1.Tokenizer`.
    - SERVICE_SUFFIX
  ignore:
    # Its names are those of text-embeddings-inference, and must stay so.
    - tei
breaking:
  use:
    - FILE
