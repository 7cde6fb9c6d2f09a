package workload

import (
	"strconv"
	"strings"
)

// An object's path is /bench/ID/SIZE, so that an origin can make it from its URL alone.
const pathPrefix = "/bench/"

// AppendPath appends the object's path.
func (o Object) AppendPath(into []byte) []byte {
	into = append(into, pathPrefix...)
	into = strconv.AppendUint(into, o.ID, 16)
	into = append(into, '/')

	return strconv.AppendInt(into, o.Size, 10)
}

// ParsePath finds the object that the end of a path or URL names.
func ParsePath(path string) (Object, bool) {
	start := strings.LastIndex(path, pathPrefix)
	if start < 0 {
		return Object{}, false
	}

	idText, sizeText, _ := strings.Cut(path[start+len(pathPrefix):], "/")
	id, idError := strconv.ParseUint(idText, 16, 64)
	size, sizeError := strconv.ParseInt(sizeText, 10, 64)

	return Object{ID: id, Size: size}, idError == nil && sizeError == nil && size >= 0
}
