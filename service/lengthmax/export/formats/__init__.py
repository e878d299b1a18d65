"""What an export's tokenizer.json holds, written from plain data and read back to it.

Loading recognises an export by writing it again, so these modules lie below `lengthmax.tokenizer`.
"""
