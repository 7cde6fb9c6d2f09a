package message

import (
	"bytes"
	"io"
)

// KeptBody is a request's body that is all in memory, so that it can be sent more than once.
type KeptBody struct {
	*bytes.Reader
	content []byte
}

// Again returns the body with a reader of its own, at the start.
func (b KeptBody) Again() KeptBody {
	return KeptBody{bytes.NewReader(b.content), b.content}
}

// KeepBody makes the body a KeptBody, if it has at most limit bytes and claim grants their memory.
// Otherwise it reports false, and the body can still be read once, or fails as it would have.
func (r *Request) KeepBody(limit int64, claim func(bytes int) bool) bool {
	if _, kept := r.Body.(KeptBody); kept || r.Body == nil {
		return true
	}

	if r.BodyLength > limit {
		return false
	}

	content, err := ReadAhead(r.Body, r.BodyLength, limit, claim)
	if err == io.EOF {
		r.Body, r.BodyLength = KeptBody{content: content}.Again(), int64(len(content))
		return true
	}

	r.Body = &partlyRead{content, err, r.Body}

	return false
}

// ReadAhead reads until it has more than limit bytes, or claim refuses more memory, or there is an error.
// It returns io.EOF if it has read all. The length is what the source announces, or UnknownLength.
func ReadAhead(source io.Reader, length, limit int64, claim func(bytes int) bool) (content []byte, err error) {
	// An announced length is believed up to this size, before any of it has come.
	const (
		leastStep = 16 << 10
		trusted   = 256 << 10
	)

	for err == nil && int64(len(content)) <= limit {
		if len(content) == cap(content) {
			step := int64(max(len(content), leastStep))
			if left := length - int64(len(content)); left >= 0 {
				step = min(left+1, max(step, trusted))
			}

			step = min(step-1, limit-int64(len(content))) + 1
			if !claim(int(step)) {
				break
			}

			content = append(make([]byte, 0, len(content)+int(step)), content...)
		}

		var n int
		n, err = source.Read(content[len(content):cap(content)])
		content = content[:len(content)+n]
	}

	return content, err
}

// partlyRead is a body whose start has been read ahead.
type partlyRead struct {
	start []byte
	err   error // what ended that
	rest  io.Reader
}

func (p *partlyRead) Read(into []byte) (int, error) {
	switch n := copy(into, p.start); {
	case n > 0:
		p.start = p.start[n:]
		return n, nil
	case p.err != nil:
		return 0, p.err
	default:
		return p.rest.Read(into)
	}
}

// Close interrupts a Read, if the body allows that.
func (p *partlyRead) Close() error {
	if closer, ok := p.rest.(io.Closer); ok {
		return closer.Close()
	}

	return nil
}
