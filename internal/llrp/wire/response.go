package wire

import "reflect"

// responseTo returns the type of a request's response, which is named after it, or nil.
func responseTo(request uint16) reflect.Type {
	if asked := messageTypes[request]; asked != nil {
		for _, t := range messageTypes {
			if t.Name() == asked.Name()+"Response" {
				return t
			}
		}
	}
	return nil
}

// HasResponse tells whether a type of message is answered with a status.
func HasResponse(request uint16) bool { return responseTo(request) != nil }

// Response returns the answer to a type of message that holds only a status. That is an
// ErrorMessage if the type has no response of its own.
func Response(request uint16, status LLRPStatus) Message {
	t := responseTo(request)
	if t == nil {
		return &ErrorMessage{status}
	}
	v := reflect.New(t)
	v.Elem().Field(0).Set(reflect.ValueOf(status))
	m, _ := reflect.TypeAssert[Message](v)
	return m
}
