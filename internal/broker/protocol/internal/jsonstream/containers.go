package jsonstream

import "slices"

// smallObject is how many keys are searched one by one, before an object gets a map.
const smallObject = 16

// container is an open object or array.
type container struct {
	closer    byte
	started   bool
	firstKey  int // its first keys are Reader.keys[firstKey:], and the rest are in seen
	seen      map[string]struct{}
	keyMemory int // the Reader's, when it opened
}

// Object reads an object. It calls member with each key, and member must read or skip that key's value.
func (r *Reader) Object(member func(key string) error) error {
	if err := r.BeginObject(); err != nil {
		return err
	}
	for {
		key, more, err := r.NextKey()
		if !more {
			return err
		}
		if err := member(key); err != nil {
			return err
		}
	}
}

// Array reads an array. It calls element for each value, and element must read or skip it.
func (r *Reader) Array(element func() error) error {
	if err := r.push(Array, ']'); err != nil {
		return err
	}
	for {
		if more, err := r.advance(']'); !more {
			return err
		}
		r.valueDue = true
		if err := element(); err != nil {
			return err
		}
	}
}

// BeginObject opens an object, for a caller that must pause between its members. NextKey reads them.
func (r *Reader) BeginObject() error { return r.push(Object, '}') }

// NextKey returns the next key of the open object, whose value the caller must then read or skip.
// More is false after an error, and at the object's end, which it consumes.
func (r *Reader) NextKey() (key string, more bool, err error) {
	if more, err := r.advance('}'); !more {
		return "", false, err
	}
	if err := r.expect('"', "a key in double quotes"); err != nil {
		return "", false, err
	}
	if key, err = r.restOfString(MaxKeyLength); err != nil {
		return "", false, err
	}
	if err := r.remember(key); err != nil {
		return "", false, err
	}
	if err := r.expect(':', "a colon"); err != nil {
		return "", false, err
	}
	r.valueDue = true
	return key, true, nil
}

func (r *Reader) push(kind Kind, closer byte) error {
	if err := r.begin(kind); err != nil {
		return err
	}
	if len(r.open) == MaxDepth {
		return r.fail("values nest more than %d deep", MaxDepth)
	}
	r.pos++
	r.open = append(r.open, container{closer: closer, firstKey: len(r.keys), keyMemory: r.keyMemory})
	return nil
}

// advance moves past a comma, or past the end of the innermost container.
func (r *Reader) advance(closer byte) (more bool, err error) {
	if r.err == nil && (r.valueDue || r.inString() || len(r.open) == 0 || r.open[len(r.open)-1].closer != closer) {
		return false, r.misuse()
	}
	c, err := r.peekToken()
	if err != nil {
		return false, err
	}
	inner := &r.open[len(r.open)-1]
	switch {
	case c == closer:
		r.pos++
		r.keys, r.keyMemory = r.keys[:inner.firstKey], inner.keyMemory
		r.open = r.open[:len(r.open)-1]
		return false, nil
	case !inner.started:
		inner.started = true
	case c == ',':
		r.pos++
	default:
		return false, r.unexpected(c, "a comma or "+string(closer))
	}
	return true, nil
}

func (r *Reader) remember(key string) error {
	inner := &r.open[len(r.open)-1]
	few := r.keys[inner.firstKey:]
	if _, seen := inner.seen[key]; seen || slices.Contains(few, key) {
		return r.fail("the key %.64q comes twice", key)
	}
	if r.keyMemory += len(key) + keyOverhead; r.keyMemory > maxKeyMemory {
		return r.fail("an object has too many keys")
	}
	switch {
	case len(few) < smallObject:
		r.keys = append(r.keys, key)
	case inner.seen == nil:
		inner.seen = map[string]struct{}{key: {}}
	default:
		inner.seen[key] = struct{}{}
	}
	return nil
}
