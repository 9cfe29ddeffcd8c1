import json

import pytest

from hubbub.protocol.messages import Reading
from provider.rules.readings.decoding import MessageError, decode_batch
from provider.rules.readings.validation import Columns

WHOLE = dict(zip(Reading.__struct_fields__, (1e9, 45.7, 4.8, 5, 61.5, 2, 1e9 - 1), strict=True))
READINGS = [WHOLE, {"time": 1e9, "laeq_db": 50}, WHOLE | {"lat": None}, WHOLE | {"laeq_db": None}]


@pytest.mark.parametrize("extra", [{}, {"speed": 1.4}])
@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_each_way_of_decoding_gives_the_readings_that_were_sent(extra, mark):
    batches = [[WHOLE, last] for last in READINGS] + [[]]
    documents = ({"id": "b", "readings": [each | extra for each in batch]} for batch in batches)
    uploads = [decode_batch(mark + json.dumps(document).encode()) for document in documents]
    columns = Columns.of_packed(upload.numbers for upload in uploads)
    assert [upload.count for upload in uploads] == [len(batch) for batch in batches]
    assert list(map(columns.reading, range(len(columns.time)))) == [
        Reading(**each) for batch in batches for each in batch
    ]


@pytest.mark.parametrize("inside_a_reading", [False, True])
def test_deep_nesting_is_refused_wherever_it_hides(inside_a_reading):
    deep = {"more": json.loads("[" * 40 + "]" * 40)}
    batch = {"readings": [WHOLE | deep]} if inside_a_reading else {"readings": [WHOLE], **deep}
    with pytest.raises(MessageError, match="nested 32 deep"):
        decode_batch(json.dumps({"id": "b", **batch}).encode())


@pytest.mark.parametrize("token", ["nan", "-inf", "ovf"])
def test_a_number_that_only_c_would_print_is_quoted_with_the_batchs_id(token):
    with pytest.raises(MessageError, match=f'must be JSON.*got "{token}"') as caught:
        decode_batch(b'{"id":"a3","readings":[{"time":1,"laeq_db":%s}]}' % token.encode())
    assert caught.value.message_id == "a3"
