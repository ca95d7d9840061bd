// The switch's timestamps follow the clock of its machine, which can be set back. So each partition
// keeps its own time, which moves on with the timestamps and ignores any step backwards.

typedef bit<48> timestamp_t;  // in microseconds; it wraps round
typedef bit<64> time_t;       // in microseconds

const time_t MILLISECONDS = 1000;
const time_t SECONDS      = 1000 * MILLISECONDS;

const bit<32> PARTITIONS = {{ parameters.size(Table::SenderPartition) }};
register<timestamp_t>(PARTITIONS) clock_timestamps;  // the last timestamp that the partition saw
register<time_t>(PARTITIONS)      clock_times;       // and its own time then

control ReadClock(in bit<32> partition, in timestamp_t timestamp, out time_t now) {
    const timestamp_t BACKWARDS = 1 << 47;

    apply {
        timestamp_t last_timestamp;
        clock_timestamps.read(last_timestamp, partition);
        clock_times.read(now, partition);
        timestamp_t step = timestamp - last_timestamp;
        if (step < BACKWARDS) {
            now = now + (time_t) step;
        }
        clock_timestamps.write(partition, timestamp);
        clock_times.write(partition, now);
    }
}
