// Package pathid recognises the segments of a URL's path that are IDs, and so tell no routes apart.
package pathid

// A segment with so many digits is an ID, such as a UUID, a hash or a date. "sha256" is not. So is
// one that is longer than any name.
const idDigits, longestName = 4, 128

// Is reports whether a segment, which is not empty, is an ID.
func Is(segment string) bool {
	digits := 0
	for i := 0; i < len(segment) && i < longestName && digits < idDigits; i++ {
		if segment[i]-'0' < 10 {
			digits++
		}
	}
	return digits == min(len(segment), idDigits) || len(segment) > longestName
}
