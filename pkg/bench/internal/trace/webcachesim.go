package trace

// parseWebcachesim reads "time id size", and ignores further features.
func parseWebcachesim(line []byte, request *Request) verdict {
	time, rest := cutWord(line)
	key, rest := cutWord(rest)
	size, _ := cutWord(rest)

	seconds, timed := parseEpoch(time)
	if !timed || len(size) == 0 {
		return malformed
	}

	length, sized := parseSize(size)
	if !sized {
		return badSize
	}

	*request = Request{Key: key, Size: length, Time: seconds}

	return accepted
}
