<configuration>
  <crm_config>
    <cluster_property_set id="options">
      <nvpair id="fencing" name="stonith-enabled" value="true"/>
      <nvpair id="patience" name="stonith-timeout" value="300s"/>
    </cluster_property_set>
  </crm_config>
  <nodes>
    <node id="1" uname="node-a"/>
    <node id="2" uname="node-b"/>
  </nodes>
  <resources>
    <primitive id="fence" class="stonith" type="fence_scsi">
      <instance_attributes id="fence-settings">
        <nvpair id="devices" name="devices" value="/dev/sda"/>
        <nvpair id="hosts" name="pcmk_host_list" value="node-a node-b"/>
        <nvpair id="no-reboot" name="pcmk_reboot_action" value="off"/>
      </instance_attributes>
      <meta_attributes id="fence-meta">
        <nvpair id="unfencing" name="provides" value="unfencing"/>
      </meta_attributes>
    </primitive>
    <primitive id="writer" class="lsb" type="writer">
      <meta_attributes id="writer-meta">
        <nvpair id="stays" name="resource-stickiness" value="100"/>
      </meta_attributes>
    </primitive>
  </resources>
  <constraints>
    <rsc_location id="start-on-a" rsc="writer" node="node-a" score="50"/>
  </constraints>
  <op_defaults>
    <meta_attributes id="emulated">
      <nvpair id="timeout" name="timeout" value="300s"/>
    </meta_attributes>
  </op_defaults>
</configuration>
